# The 20-mode channel of Reinhold and Pierrehumbert (1982), with the coefficients that qgs 1.0.0
# computes. It sits in one regime and bursts into another.
name: equations
scheme: rk4
dt: 0.5
start: stationary
spinup: 2000
spinup_from:
  {psi1: 0.005, psi2: 0.005, psi3: 0.005, psi4: 0.005, psi5: 0.005, psi6: 0.005, psi7: 0.005,
   psi8: 0.005, psi9: 0.005, psi10: 0.005, theta1: 0.005, theta2: 0.005, theta3: 0.005,
   theta4: 0.005, theta5: 0.005, theta6: 0.005, theta7: 0.005, theta8: 0.005, theta9: 0.005,
   theta10: 0.005}
drift:
  psi1: -0.05*psi1 + 0.156054828*psi3 + 0.05*theta1 - 0.156054828*theta3
  psi2: -0.05*psi2 + 0.101317695*psi3 + 0.05*theta2 - 0.980418809*psi1*psi3 - 1.56867009*psi4*psi6
    - 1.50055762*psi5*psi8 + 1.50055762*psi6*psi7 - 0.980418809*theta1*theta3
    - 1.56867009*theta4*theta6 - 1.50055762*theta5*theta8 + 1.50055762*theta6*theta7
  psi3: -0.0580129473*psi1 - 0.101317695*psi2 - 0.05*psi3 + 0.0580129473*theta1 + 0.05*theta3
    + 0.980418809*psi1*psi2 + 1.56867009*psi4*psi5 + 1.50055762*psi5*psi7 + 1.50055762*psi6*psi8
    + 0.980418809*theta1*theta2 + 1.56867009*theta4*theta5 + 1.50055762*theta5*theta7
    + 1.50055762*theta6*theta8
  psi4: -0.05*psi4 + 0.0624219313*psi6 + 0.05*theta4 - 0.0624219313*theta6 + 1.87265794*psi2*psi6
    - 1.87265794*psi3*psi5 + 3.74531588*psi7*psi10 - 3.74531588*psi8*psi9 + 1.87265794*theta2*theta6
    - 1.87265794*theta3*theta5 + 3.74531588*theta7*theta10 - 3.74531588*theta8*theta9
  psi5: -0.05*psi5 + 0.0478988752*psi6 + 0.0342706503*psi8 + 0.05*theta5 - 0.0342706503*theta8
    - 1.02902938*psi1*psi6 + 1.73752197*psi2*psi8 + 0.574852232*psi3*psi4 - 1.73752197*psi3*psi7
    - 1.02902938*theta1*theta6 + 1.73752197*theta2*theta8 + 0.574852232*theta3*theta4
    - 1.73752197*theta3*theta7
  psi6: -0.0438818497*psi4 - 0.0478988752*psi5 - 0.05*psi6 - 0.0342706503*psi7 + 0.0438818497*theta4
    + 0.05*theta6 + 0.0342706503*theta7 + 1.02902938*psi1*psi5 - 0.574852232*psi2*psi4
    - 1.73752197*psi2*psi7 - 1.73752197*psi3*psi8 + 1.02902938*theta1*theta5
    - 0.574852232*theta2*theta4 - 1.73752197*theta2*theta7 - 1.73752197*theta3*theta8
  psi7: 0.025128866*psi6 - 0.05*psi7 + 0.0702434536*psi8 - 0.025128866*theta6 + 0.05*theta7
    - 2.7188934*psi1*psi8 + 0.753865979*psi2*psi6 + 0.753865979*psi3*psi5 - 4.35022944*psi4*psi10
    - 2.7188934*theta1*theta8 + 0.753865979*theta2*theta6 + 0.753865979*theta3*theta5
    - 4.35022944*theta4*theta10
  psi8: -0.025128866*psi5 - 0.0702434536*psi7 - 0.05*psi8 + 0.025128866*theta5 + 0.05*theta8
    + 2.7188934*psi1*psi7 - 0.753865979*psi2*psi5 + 0.753865979*psi3*psi6 + 4.35022944*psi4*psi9
    + 2.7188934*theta1*theta7 - 0.753865979*theta2*theta5 + 0.753865979*theta3*theta6
    + 4.35022944*theta4*theta9
  psi9: -0.05*psi9 + 0.0506588476*psi10 + 0.05*theta9 - 2.26482546*psi1*psi10 - 1.74502945*psi4*psi8
    - 2.26482546*theta1*theta10 - 1.74502945*theta4*theta8
  psi10: -0.0506588476*psi9 - 0.05*psi10 + 0.05*theta10 + 2.26482546*psi1*psi9
    + 1.74502945*psi4*psi7 + 2.26482546*theta1*theta9 + 1.74502945*theta4*theta7
  theta1: 0.0181818182 + 0.00454545455*psi1 - 0.0141868026*psi3 - 0.0972727273*theta1
    + 0.0141868026*theta3 + 1.41868026*psi2*theta3 - 1.41868026*psi3*theta2 + 1.1349442*psi5*theta6
    - 1.1349442*psi6*theta5 + 2.83736051*psi7*theta8 - 2.83736051*psi8*theta7
    + 2.26988841*psi9*theta10 - 2.26988841*psi10*theta9
  theta2: 0.0105988968*psi2 - 0.0936406619*theta2 + 0.0214771158*theta3 - 1.43757363*psi1*theta3
    + 1.02191932*psi3*theta1 - 2.30011781*psi4*theta6 - 1.85472813*psi5*theta8
    + 1.63507092*psi6*theta4 + 1.85472813*psi6*theta7 - 1.21855792*psi7*theta6
    + 1.21855792*psi8*theta5
  theta3: 0.0122974648*psi1 + 0.0105988968*psi3 - 0.0122974648*theta1 - 0.0214771158*theta2
    - 0.0936406619*theta3 + 1.43757363*psi1*theta2 - 1.02191932*psi2*theta1 + 2.30011781*psi4*theta5
    - 1.63507092*psi5*theta4 + 1.85472813*psi5*theta7 + 1.85472813*psi6*theta8
    - 1.21855792*psi7*theta5 - 1.21855792*psi8*theta6
  theta4: 0.0142857143*psi4 - 0.0178348375*psi6 - 0.0914285714*theta4 + 0.0178348375*theta6
    + 2.31852888*psi2*theta6 - 2.31852888*psi3*theta5 + 1.24843863*psi5*theta3
    - 1.24843863*psi6*theta2 + 4.63705775*psi7*theta10 - 4.63705775*psi8*theta9
    + 2.49687725*psi9*theta8 - 2.49687725*psi10*theta7
  theta5: 0.0181325685*psi5 - 0.0124282983*psi8 - 0.0891204589*theta5 + 0.0173705927*theta6
    + 0.0124282983*theta8 - 1.16886956*psi1*theta6 + 1.87294455*psi2*theta8 + 1.79985224*psi3*theta4
    - 1.87294455*psi3*theta7 - 1.38291034*psi4*theta3 + 0.422511734*psi6*theta1
    + 0.612715105*psi7*theta3 - 0.612715105*psi8*theta2
  theta6: 0.0159138129*psi4 + 0.0181325685*psi6 + 0.0124282983*psi7 - 0.0159138129*theta4
    - 0.0173705927*theta5 - 0.0891204589*theta6 - 0.0124282983*theta7 + 1.16886956*psi1*theta5
    - 1.79985224*psi2*theta4 - 1.87294455*psi2*theta7 - 1.87294455*psi3*theta8
    + 1.38291034*psi4*theta2 - 0.422511734*psi5*theta1 + 0.612715105*psi7*theta2
    + 0.612715105*psi8*theta3
  theta7: -0.0109797297*psi6 + 0.0218468468*psi7 + 0.0109797297*theta6 - 0.0868918919*theta7
    + 0.0306919595*theta8 - 2.94535914*psi1*theta8 + 1.42736486*psi2*theta6 + 1.42736486*psi3*theta5
    - 4.71257463*psi4*theta10 - 0.768581081*psi5*theta3 - 0.768581081*psi6*theta2
    + 0.569389238*psi8*theta1 + 0.91102278*psi10*theta4
  theta8: 0.0109797297*psi5 + 0.0218468468*psi8 - 0.0109797297*theta5 - 0.0306919595*theta7
    - 0.0868918919*theta8 + 2.94535914*psi1*theta7 - 1.42736486*psi2*theta5 + 1.42736486*psi3*theta6
    + 4.71257463*psi4*theta9 + 0.768581081*psi5*theta2 - 0.768581081*psi6*theta3
    - 0.569389238*psi7*theta1 - 0.91102278*psi9*theta4
  theta9: 0.0259152216*psi9 - 0.0844508671*theta9 + 0.0262567052*theta10 - 2.37660378*psi1*theta10
    - 3.30992591*psi4*theta8 + 1.50101291*psi8*theta4 + 0.0288656329*psi10*theta1
  theta10: 0.0259152216*psi10 - 0.0262567052*theta9 - 0.0844508671*theta10 + 2.37660378*psi1*theta9
    + 3.30992591*psi4*theta7 - 1.50101291*psi7*theta4 - 0.0288656329*psi9*theta1
